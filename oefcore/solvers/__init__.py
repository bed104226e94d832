"""One file per back end, and the choice between them."""
