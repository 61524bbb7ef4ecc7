"""Monte Carlo methods that several experiments share. They know no config and no files."""
