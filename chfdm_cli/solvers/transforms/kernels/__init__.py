"""The compiled part of the modal engine."""
