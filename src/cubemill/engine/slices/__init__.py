"""Slices of a cube: from finished cells where a cuboid matches, else by merging state, else from the rows."""

from cubemill.engine.slices.answer import answer_slice
from cubemill.engine.slices.request import Slice, SliceRequest
from cubemill.engine.slices.shape import CubeShape, describe_cube

__all__ = ["CubeShape", "Slice", "SliceRequest", "answer_slice", "describe_cube"]
