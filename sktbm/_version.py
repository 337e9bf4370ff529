"""The release, for the package and for the models that it stores."""

__version__ = "0.6.0"
