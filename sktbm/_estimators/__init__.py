"""The estimators: parameters, fitted attributes and documentation.

Pickles name a class by its module, so a class that moves needs a line in `moved`.
"""
