"""The paper's estimators, and their stages as transformers."""
