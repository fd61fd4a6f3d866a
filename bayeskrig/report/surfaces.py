"""A surface on the page: unrolled if it is a cylinder, and otherwise seen from two sides."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy.spatial import KDTree

from blackbox.contract import Array

_MOST_TRIANGLES = 40_000  # more are drawn as dots


class SurfaceView:
    def __init__(self, points: Array, triangles: Array) -> None:
        self._points, self._triangles = points, triangles
        self._centre = points.mean(axis=0)
        offsets = points - self._centre
        frame = np.linalg.svd(offsets.T @ offsets)[0].T
        frame *= np.sign(frame[np.arange(3), np.abs(frame).argmax(axis=1)])[:, None]
        self._radius, self._size = 0.0, float(np.linalg.norm(offsets, axis=1).max())
        for axis in range(3):
            radii = np.linalg.norm(np.cross(offsets, frame[axis]), axis=1)
            if radii.std() < 0.03 * radii.mean():
                up = np.eye(3)[1 if abs(frame[axis, 2]) > 0.9 else 2]
                up = np.cross(side := np.cross(up, frame[axis]), frame[axis]) * -1
                self._frame = np.array([frame[axis], *(v / np.linalg.norm(v) for v in (side, up))])
                self._radius = float(radii.mean())
                return
        toward = frame.T @ [0.45, 0.45, 0.77]
        right = np.cross(frame[1], toward)
        self._frame = np.array([right, np.cross(toward, right), toward])
        self._frame /= np.linalg.norm(self._frame, axis=1, keepdims=True)
        self._shift = 1.1 * np.ptp(offsets @ self._frame[1])

    def label(self, axes: Axes) -> None:
        axes.set(xlabel=self.captions[0], ylabel=self.captions[1])
        if not self._radius:
            axes.set(xticks=[], yticks=[])
        axes.set_aspect("equal")

    def _views(self, points: Array) -> list[Array]:
        """Page coordinates, and how near each point is to the eye."""
        along, side, up = self._frame @ (points - self._centre).T
        if self._radius:
            along = along + self._centre @ self._frame[0]
            return [np.column_stack([along, self._radius * np.arctan2(side, up), 0 * up])]
        return [
            np.column_stack([along, side, up]),
            np.column_stack([along, -side - self._shift, -up]),
        ]

    def draw(self, axes: Axes, values: Array, style: dict[str, Any]) -> Any:
        corners = np.vstack([view[self._triangles] for view in self._views(self._points)])
        colours = np.resize(values[self._triangles].mean(axis=1), len(corners))
        if self._radius:  # a triangle across the cut is moved to one side of it
            turn = 2 * np.pi * self._radius
            corners[..., 1] -= turn * np.round((corners[..., 1] - corners[:, :1, 1]) / turn)
        order = np.argsort(corners[..., 2].mean(axis=1), kind="stable")
        if len(self._triangles) > _MOST_TRIANGLES:
            order = order[:: len(order) // (4 * _MOST_TRIANGLES) + 1]
            x, y = corners[order, :, :2].mean(axis=1).T
            return axes.scatter(x, y, 4, colours[order], marker="s", lw=0, **style)
        faces = PolyCollection(list(corners[order, :, :2]), array=colours[order], **style)
        faces.set(edgecolor="face", linewidth=0.3, rasterized=True)
        axes.add_collection(faces)
        axes.autoscale_view()
        return faces

    def place(self, points: Array) -> Array:
        """Where (k, 2) on the page these points are, in each view that does not hide them."""
        return self.visible(points)[1]

    def visible(self, points: Array) -> tuple[Array, Array]:
        """Which of the points each view shows, and where."""
        numbers = []
        places = []
        for own, nodes in zip(self._views(points), self._views(self._points), strict=True):
            near = KDTree(nodes[:, :2]).query(own[:, :2], min(6, len(nodes)))[1]
            numbers.append(
                np.flatnonzero(nodes[near, 2].max(axis=1) < own[:, 2] + 0.08 * self._size)
            )
            places.append(own[numbers[-1], :2])
        return np.concatenate(numbers), np.vstack(places)

    @property
    def captions(self) -> tuple[str, str]:
        if self._radius:
            return "along the axis", "around it, from the top"
        return "from one side (above), and from the other", ""
