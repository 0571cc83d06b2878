"""The experiments of the four papers that the searches come from, one module each."""
