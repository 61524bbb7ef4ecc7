"""Accelerators: compiled engines that give the general engine's answers, for what they support."""
