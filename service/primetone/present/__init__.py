"""Tables, plots and data frames of an answer, for the command line and for Python alike."""
