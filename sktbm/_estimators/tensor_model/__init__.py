"""`TensorBlockModel`."""
