"""The public names for slicing a cube. They are defined in `cubemill.engine.cubes`."""

from cubemill.engine.cubes.answer import answer_slice
from cubemill.engine.cubes.request import Slice, SliceRequest
from cubemill.engine.cubes.shape import CubeShape, describe_cube

__all__ = ["CubeShape", "Slice", "SliceRequest", "answer_slice", "describe_cube"]
