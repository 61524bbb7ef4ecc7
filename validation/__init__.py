"""Published problems, solved and held against their answers. `make validate` runs them."""
