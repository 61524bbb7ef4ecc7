"""`density`: the law of u(t, x), and its convergence in L¹."""
