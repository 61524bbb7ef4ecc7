"""Boxes with every term, by dense matrices and Kronecker products. It imports no chfdm."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import expm

from tests.dense import Dense, cubic


@dataclass
class DenseBox:
    """Finite differences. Functions of space take `at`, a list of the coordinates x, y and z."""

    n: list
    length: list
    boundary: list
    m: int
    T: float
    equation: str = "cahn-hilliard"
    noise: str = "white"
    scheme: str = "semi-implicit"
    kappa: float = 1.0
    stabilisation: float = 0.0
    stratonovich: bool = False
    mobility: object = lambda u: 1.5 + 0 * u
    sigma: object = lambda u, at, t: 1 + 0 * u
    source: object = lambda u, at, t: 0 * u
    wall: object = lambda at, t: 0 * at[0]

    def __post_init__(self):
        sides = zip(self.n, self.length, self.boundary, strict=True)
        self.lines = [Dense(n, 1, 1.0, length=L, boundary=name) for n, L, name in sides]
        self.tau, self.volume = self.T / self.m, np.prod([line.h for line in self.lines])
        self.at = self.mesh()
        self.eye = np.eye(len(self.at[0]))
        self.gradients = [
            self.along(k, line.line_faces[2] - line.line_faces[1]) / line.h
            for k, line in enumerate(self.lines)
        ]
        self.A = -sum(D.T @ D for D in self.gradients)

    def mesh(self, k=None, points=None):
        lines = [points if j == k else line.x for j, line in enumerate(self.lines)]
        found = [part.ravel() for part in np.meshgrid(*lines, indexing="ij")]
        return found + [0 * found[0]] * (3 - len(found))

    def along(self, k, matrix):
        return reduce(
            np.kron, [matrix if j == k else line.eye for j, line in enumerate(self.lines)]
        )

    @cached_property
    def picks(self):
        """For each axis, the matrices from the unknowns to the values below and above its faces."""
        return [
            [self.along(k, matrix) for matrix in line.line_faces[1:]]
            for k, line in enumerate(self.lines)
        ]

    @cached_property
    def wall_picks(self):
        """Likewise from the values on its two walls, each with the points of that wall."""
        return [
            [
                (self.along(k, np.eye(line.n)[:, [face]]), self.mesh(k, [place]))
                for face, place in [(0, 0.0), (-1, line.length)]
            ]
            for k, line in enumerate(self.lines)
        ]

    def beside_faces(self, k, u, t):
        """u below and above each face across the axis k, walls included."""
        found = [pick @ u for pick in self.picks[k]]
        if self.lines[k].boundary == "dirichlet":
            for side, (onto_face, points) in enumerate(self.wall_picks[k]):
                found[side] = found[side] + onto_face @ self.wall(points, t)
        return found

    def mu(self, u, t):
        laplacian = 0
        for k, D in enumerate(self.gradients):
            below, above = self.beside_faces(k, u, t)
            laplacian = laplacian - D.T @ (above - below) / self.lines[k].h
        return cubic(u) - self.kappa * laplacian

    def mobilities(self, u, t):
        if self.equation == "allen-cahn":
            return [np.maximum(self.mobility(u), 0)]
        means = (sum(self.beside_faces(k, u, t)) / 2 for k in range(len(self.lines)))
        return [np.maximum(self.mobility(mean), 0) for mean in means]

    def relaxation(self, u, t):
        """−B(u)μ."""
        mu, mobilities = self.mu(u, t), self.mobilities(u, t)
        if self.equation == "allen-cahn":
            return -mobilities[0] * mu
        return -sum(D.T @ (M * (D @ mu)) for D, M in zip(self.gradients, mobilities, strict=True))

    def noise_matrix(self):
        """From a step's increments to ΔW at the unknowns."""
        if self.noise == "white":
            return self.eye / np.sqrt(self.volume)
        squares = reduce(np.add.outer, [line.line_modes[0] ** 2 for line in self.lines]).ravel()
        return reduce(np.kron, [line.line_modes[1] for line in self.lines]) / (1 + squares)

    def kick(self, u, t, increment):
        if self.noise != "conservative":
            return self.sigma(u, self.at, t) * (self.noise_matrix() @ increment)
        blocks = []
        for k, D in enumerate(self.gradients):
            faces = self.mesh(k, self.lines[k].line_faces[0])
            blocks.append(-D.T * self.sigma(sum(self.beside_faces(k, u, t)) / 2, faces, t))
        return np.hstack(blocks) @ increment / np.sqrt(self.volume)

    def g(self, u, t):
        found = self.source(u, self.at, t)
        if self.stratonovich:
            slope = self.sigma(u + 1e-30j, self.at, t).imag / 1e-30
            Q = np.sum(self.noise_matrix() ** 2, axis=1)
            found = found + Q / 2 * self.sigma(u, self.at, t) * slope
        return found

    def solve(self, length, b, u, t):
        """U − length·relaxation(U) = b, by Newton's method."""
        B = self.mobility(0.0) * (-self.A if self.equation == "cahn-hilliard" else self.eye)
        for _ in range(30):
            jacobian = self.eye + length * B @ (np.diag(3 * u**2 - 1) - self.kappa * self.A)
            u = u - np.linalg.solve(jacobian, u - length * self.relaxation(u, t) - b)
        return u

    def step(self, u, t, kick):
        tau, end = self.tau, t + self.tau
        if self.scheme == "backward-euler":
            return self.solve(tau, u + tau * self.g(u, t) + kick, u, end)
        if self.scheme == "crank-nicolson":
            known = u + kick + tau / 2 * (self.relaxation(u, t) + self.g(u, t))
            first = self.solve(tau / 2, known + tau / 2 * self.g(u, end), u, end)
            return self.solve(tau / 2, known + tau / 2 * self.g(first, end), first, end)
        B = -self.A if self.equation == "cahn-hilliard" else self.eye
        largest = max(M.max() for M in self.mobilities(u, t))
        L = largest * B @ (self.stabilisation * self.eye - self.kappa * self.A)

        def N(v, time):
            return self.relaxation(v, time) + self.g(v, time) + L @ v

        if self.scheme == "semi-implicit":
            return np.linalg.solve(self.eye + tau * L, u + tau * N(u, t) + kick)
        z, vectors = np.linalg.eigh(tau * L)
        # The first row of this exponential is e⁻ᶻ, φ₁(z) and φ₂(z).
        phis = np.array(
            [[expm([[-c * x, 1, 0], [0, 0, 1], [0, 0, 0]])[0] for x in z] for c in (1, 2)]
        )

        def times(factors, v):
            return vectors @ (factors * (vectors.T @ v))

        a = times(phis[0, :, 0], u) + tau * times(phis[0, :, 1], N(u, t))
        a = a + times(np.sqrt(phis[1, :, 1]), kick)
        if self.scheme == "exponential":
            return a
        assert self.scheme == "exponential-2"
        return a + tau * times(phis[0, :, 2], N(a, end) - N(u, t))

    def path(self, start, increments):
        states = [start]
        for index, increment in enumerate(increments):
            u, t = states[-1], index * self.tau
            states.append(self.step(u, t, self.kick(u, t, increment.ravel())))
        return np.array(states)

    def energy(self, u, t):
        """By the trapezoidal rule along an axis with walls, and otherwise the midpoint rule."""
        walled = [line.boundary == "dirichlet" for line in self.lines]
        nodes, weights = [], []
        for line, has_walls in zip(self.lines, walled, strict=True):
            nodes.append(np.array([0, *line.x, line.length]) if has_walls else line.x)
            weights.append(np.full(len(nodes[-1]), line.h))
            weights[-1][[0, -1]] /= 2 if has_walls else 1
        mesh = np.meshgrid(*nodes, indexing="ij")
        values = self.wall([*mesh, 0, 0], t) + 0.0
        inner = tuple(slice(1, -1) if has_walls else slice(None) for has_walls in walled)
        values[inner] = u.reshape(values[inner].shape)
        total = np.sum(reduce(np.multiply.outer, weights) * (values**4 / 4 - values**2 / 2))
        for k, line in enumerate(self.lines):
            rises = np.diff(values, axis=k)
            if line.boundary == "periodic":
                rises = np.roll(values, 1, k) - values
            cells = [
                np.full(rises.shape[k], line.h) if j == k else w for j, w in enumerate(weights)
            ]
            total += (
                self.kappa / 2 * np.sum(reduce(np.multiply.outer, cells) * (rises / line.h) ** 2)
            )
        return total
