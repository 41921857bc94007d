"""`run`, `converge` and `check`: each joins the layers, for Python and for the command line alike."""
