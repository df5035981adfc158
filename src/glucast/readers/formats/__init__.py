"""One module for each format. `glucast.readers.catalog` lists them."""
