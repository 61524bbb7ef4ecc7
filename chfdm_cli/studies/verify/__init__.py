"""`verify`: each of the paper's claims as a measurement and a verdict."""
