"""The fitted block model, which gives every answer after a fit."""
