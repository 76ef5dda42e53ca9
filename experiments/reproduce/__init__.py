"""The paper's experiments, each a function from `inputs.PaperInputs` to a table."""
