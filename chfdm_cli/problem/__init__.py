"""What is solved: the domain and its grid, the equation, the noise, and their assumptions."""
