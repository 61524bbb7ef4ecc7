"""The whole family with dense matrices, straight from its definition. It imports no chfdm."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np


def cubic(u):
    return u**3 - u


@dataclass
class Dense:
    n: int
    m: int
    T: float
    equation: str = "cahn-hilliard"
    boundary: str = "dirichlet"
    noise: str = "white"
    scheme: str = "backward-euler"
    laplacian: str = "finite-difference"
    dimension: int = 1
    length: float = np.pi
    kappa: float = 1.0
    mobility: float = 1.0
    stabilisation: float = 0.0
    f: object = cubic
    sigma: object = lambda u, x, y, t: np.ones_like(u)
    spectrum: object = lambda lam: (1 + lam) ** -2.0

    def __post_init__(self):
        self.h, self.tau = self.length / self.n, self.T / self.m
        walls = self.boundary == "dirichlet"
        self.x = self.h * (np.arange(1, self.n) if walls else np.arange(self.n) + 0.5)
        self.size, self.eye = len(self.x), np.eye(len(self.x) ** self.dimension)
        self.points = self.mesh(self.x, self.x)

    def mesh(self, x, y):
        if self.dimension == 1:
            return x, 0 * x
        return tuple(part.ravel() for part in np.meshgrid(x, y, indexing="ij"))

    def along(self, matrix, axis):
        factors = [
            matrix if other == axis else np.eye(self.size) for other in range(self.dimension)
        ]
        return reduce(np.kron, factors)

    @cached_property
    def line_faces(self):
        """Each face's place, and the matrices that pick the unknowns below and above it."""
        n, shift = self.n, self.boundary == "dirichlet"
        faces = np.arange(self.boundary == "neumann", n)
        below, above = np.zeros((2, len(faces), self.size))
        for row, k in enumerate(faces):
            if k or self.boundary == "periodic":
                below[row, (k - 1) % n] = 1
            if k < self.size:
                above[row, k] = 1
        return self.h * (faces + 0.5 * shift), below, above

    @cached_property
    def line_modes(self):
        """The wavenumbers, and each mode at the unknowns, normalised in L²."""
        L, x, n = self.length, self.x, self.n
        if self.boundary == "dirichlet":
            waves = [(j * np.pi / L, np.sin) for j in range(1, n)]
        elif self.boundary == "neumann":
            waves = [(j * np.pi / L, np.cos) for j in range(n)]
        else:
            pairs = [
                (2 * j * np.pi / L, g) for j in range(1, (n + 1) // 2) for g in (np.cos, np.sin)
            ]
            waves = [(0, np.cos), *pairs]
        modes = [np.sqrt((2 if k else 1) / L) * g(k * x) for k, g in waves]
        return np.array([k for k, _ in waves]), np.array(modes).T

    @cached_property
    def A(self):
        _, below, above = self.line_faces
        line = -(above - below).T @ (above - below) / self.h**2
        if self.laplacian == "spectral":
            k, modes = self.line_modes
            rest = np.eye(self.size) - self.h * modes @ modes.T  # the sawtooth of an even ring
            line = -self.h * (modes * k**2) @ modes.T - (np.pi / self.h) ** 2 * rest
        return sum(self.along(line, axis) for axis in range(self.dimension))

    @cached_property
    def B(self):
        return self.mobility * (-self.A if self.equation == "cahn-hilliard" else self.eye)

    def kick_matrix(self, u, t):
        """Times a step's increments, it gives the kick."""
        h, d = self.h, self.dimension
        if self.noise == "white":
            return np.diag(self.sigma(u, *self.points, t)) * h ** (-d / 2)
        if self.noise == "coloured":
            k, modes = self.line_modes
            with np.errstate(divide="ignore"):
                q = self.spectrum(sum(part**2 for part in self.mesh(k, k)))
            roots = np.sqrt(np.where(np.isfinite(q), q, 0))
            return self.sigma(u, *self.points, t)[:, None] * reduce(np.kron, [modes] * d) * roots
        places, below, above = self.line_faces
        blocks = []
        for axis in range(d):
            mesh = self.mesh(*((places, self.x) if axis == 0 else (self.x, places)))
            sigma = self.sigma(self.along(below + above, axis) @ u / 2, *mesh, t)
            blocks.append(self.along(below - above, axis).T * sigma * h ** (-1 - d / 2))
        return self.divergence_correction @ np.hstack(blocks)

    @cached_property
    def divergence_correction(self):
        """√(A/Aₕ), with Aₕ by finite differences, so that a constant σ gives the covariance −A."""
        differences = replace(self, laplacian="finite-difference").A
        gap = (self.A - differences) @ np.linalg.pinv(differences, 1e-10, hermitian=True)
        ratios, vectors = np.linalg.eigh(self.eye + gap)
        return (vectors * np.sqrt(ratios)) @ vectors.T

    def of_z(self, g):
        S = self.stabilisation
        z, vectors = np.linalg.eigh(self.tau * self.B @ (S * self.eye - self.kappa * self.A))
        return (vectors * g(np.maximum(z, 1e-30))) @ vectors.T

    def step(self, u, kick):
        A, B, tau, S, f = self.A, self.B, self.tau, self.stabilisation, self.f
        if self.scheme == "semi-implicit":
            matrix = self.eye + tau * B @ (S * self.eye - self.kappa * A)
            return np.linalg.solve(matrix, u + kick - tau * B @ (f(u) - S * u))
        if self.scheme == "exponential-2":
            a = replace(self, scheme="exponential").step(u, kick)
            points, weights = np.polynomial.legendre.leggauss(12)

            def phi_2(z):  # ∫₀¹ s·exp(−z(1 − s)) ds, where the closed form would cancel
                s = (points + 1) / 2
                by_quadrature = np.exp(-np.outer(z, 1 - s)) @ (s * weights / 2)
                return np.where(z < 1, by_quadrature, (np.exp(-z) - 1 + z) / z**2)

            return a - tau * self.of_z(phi_2) @ B @ (f(a) - S * a - f(u) + S * u)
        if self.scheme == "exponential":
            phi, gain = (
                self.of_z(lambda z: -np.expm1(-z) / z),
                self.of_z(lambda z: np.sqrt(-np.expm1(-2 * z) / (2 * z))),
            )
            return (
                self.of_z(lambda z: np.exp(-z)) @ u - tau * phi @ B @ (f(u) - S * u) + gain @ kick
            )
        theta = {"backward-euler": 1, "crank-nicolson": 0.5}[self.scheme]
        b = u + kick - (1 - theta) * tau * B @ (f(u) - self.kappa * A @ u)
        for _ in range(60):
            slope = (f(u + 1e-6) - f(u - 1e-6)) / 2e-6
            jacobian = self.eye + theta * tau * B @ (np.diag(slope) - self.kappa * A)
            residual = u + theta * tau * B @ (f(u) - self.kappa * A @ u) - b
            u = u - (update := np.linalg.solve(jacobian, residual))
            if np.abs(update).max() < 1e-11:
                return u
        raise AssertionError("the dense solver did not converge")

    def path(self, start, increments):
        """The unknowns at each time, flattened."""
        states = [np.ravel(start)]
        for index, increment in enumerate(increments):
            kick = self.kick_matrix(states[-1], index * self.tau) @ increment.ravel()
            states.append(self.step(states[-1], kick))
        return np.array(states)

    def weights(self, *place):
        """Of the unknowns in the interpolant."""

        def line(at):
            if self.boundary == "dirichlet":
                return np.maximum(0, 1 - np.abs(self.x - at) / self.h)
            period = self.length if self.boundary == "periodic" else None
            return np.array([np.interp(at, self.x, e, period=period) for e in np.eye(self.size)])

        return reduce(np.kron, map(line, place))

    def linear_maps(self):
        """For a linear f and a constant σ: a step is u ← P u + Q Δβ."""
        zero = np.zeros(len(self.eye))
        P = np.array([self.step(e, zero) for e in self.eye]).T
        return P, np.array([self.step(zero, e) for e in self.eye]).T @ self.kick_matrix(zero, 0)

    def linear_law(self, start):
        """The mean and the covariance of the unknowns at T."""
        (P, Q), mean, covariance = self.linear_maps(), np.ravel(start), 0 * self.eye
        for _ in range(self.m):
            mean, covariance = P @ mean, P @ covariance @ P.T + self.tau * Q @ Q.T
        return mean, covariance

    def coarsening(self, fine):
        """The matrix from a step's increments on a finer line to those on this one."""
        if self.noise == "coloured":
            return np.eye(len(self.line_modes[0]), len(fine.line_modes[0]))
        first = self.boundary == ("dirichlet" if self.noise == "white" else "neumann")
        ratio = fine.n // self.n
        return np.kron(np.eye(self.n), np.ones(ratio))[first:, first:] / np.sqrt(ratio)

    def linear_gap(self, fine, u0, x):
        """The root-mean-square difference at (T, x) from a finer line on the same sheet."""

        def response(level):
            (P, Q), row, rows = level.linear_maps(), level.weights(x), []
            for _ in range(level.m):
                rows.append(row @ Q)
                row = row @ P
            return row @ u0(level.x), np.array(rows[::-1])

        (mean, rows), (fine_mean, fine_rows) = response(self), response(fine)
        gap = np.repeat(rows @ self.coarsening(fine), fine.m // self.m, axis=0) - fine_rows
        return np.sqrt((mean - fine_mean) ** 2 + fine.tau * np.sum(gap**2))
