"""The compiled part of the banded stepper."""
