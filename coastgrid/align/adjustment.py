"""One least-squares adjustment of all surveys to their ties, with its covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from coastgrid.align import robust
from coastgrid.align.ties import Ties
from coastgrid.geometry import transforms
from coastgrid.geometry.cells import cell_ids

MODELS = {"shift": [0, 1, 2], "rigid": [0, 1, 2, 3, 4, 5], "similarity": list(range(7)), "auto": list(range(7))}
SIDEWAYS = [0, 1, 5, 6]  # fixed by the shape of patches
UPWARD = [2, 3, 4]  # fixed by their offsets
_SIGNIFICANT = 3.0  # standard deviations
_CLUSTERS = 24  # the errors of neighbouring patches are alike, so precision is judged from this many regions


class Link(NamedTuple):
    moving: str
    fixed: str
    ties: Ties
    cell: float
    offset_weights: np.ndarray
    shaped: np.ndarray  # the patches whose shape counts


@dataclass(frozen=True)
class Unknown:
    """A survey to be placed."""

    matrix: np.ndarray  # so far
    model: str
    delivered: bool  # it started as delivered, which is then where a parameter rests if it is not freed


@dataclass(frozen=True)
class Estimate:
    matrix: np.ndarray
    centre: np.ndarray
    covariance: np.ndarray  # shift, small rotations in radians and scale, about the centre
    free: np.ndarray  # which of those seven were estimated
    loose: tuple[str, ...]
    step: float  # how far this adjustment moved the ties, in cells
    wanted: float  # how far they would move beyond that with all seven free


class _Frame:
    """A survey's parameters, all as metres of movement at its edge, with the shift along its relief's axes."""

    def __init__(self, name: str, links: Sequence[Link]) -> None:
        own = [link for link in links if name in link[:2]]
        self.places = np.concatenate([link.ties.centre[link.shaped] for link in own])
        self.centre, self.cell = self.places.mean(axis=0), min(link.cell for link in own)
        self.radius = max(float(np.sqrt(np.square(self.places - self.centre).sum(axis=1).mean())), self.cell)
        relief = sum(np.tensordot(_shape_weights(link), link.ties.shared, 1) for link in own)
        self.axes = np.diag([1, 1, 1, *[1 / self.radius] * 4])  # to plain parameters
        self.axes[:2, :2] = np.linalg.eigh(relief)[1]

    def movement(self, places: np.ndarray) -> np.ndarray:
        """(n, 3, 7): how each parameter moves each place."""
        arms = places - self.centre
        turns = np.cross(np.eye(3), arms[:, None, :]).swapaxes(1, 2)
        return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns, arms[..., None]], axis=2) @ self.axes

    def parameters(self, matrix: np.ndarray) -> np.ndarray:
        scale = transforms.scale_of(matrix)
        shift = self.centre - transforms.apply(np.linalg.inv(matrix), self.centre)
        return np.linalg.solve(
            self.axes, [*shift, *Rotation.from_matrix(matrix[:3, :3] / scale).as_rotvec(), np.log(scale)]
        )

    def matrix(self, parameters: np.ndarray) -> np.ndarray:
        plain = self.axes @ parameters
        return transforms.about(self.centre, np.exp(plain[6]) * Rotation.from_rotvec(plain[3:6]).as_matrix(), plain[:3])

    def travel(self, parameters: np.ndarray) -> float:
        return (
            float(
                np.sqrt(
                    np.square(self.movement(self.places[:: len(self.places) // 200 + 1]) @ parameters)
                    .sum(axis=1)
                    .mean()
                )
            )
            / self.cell
        )

    def name(self, parameter: int) -> str:
        if parameter < 2:
            return f"shift along azimuth {round(np.degrees(np.arctan2(*self.axes[:2, parameter]))) % 180}"
        return ["height", "tilt about x", "tilt about y", "heading", "scale"][parameter - 2]


def adjust(
    links: Sequence[Link], unknowns: Mapping[str, Unknown], tukey: float, rough: bool = False
) -> dict[str, Estimate]:
    """One Gauss-Newton step. Surveys that are not among the unknowns stay where they are.

    A `rough` step is for surveys that are still far apart: it is damped, and frees all that the model has.
    """
    frames = {name: _Frame(name, links) for name in unknowns}
    system = _System(links, frames, tukey, damping=0.5 if rough else 0.15)
    resting, allowed = np.zeros((len(frames), 7)), np.zeros((len(frames), 7), bool)
    totals = np.array([frames[name].parameters(unknown.matrix) for name, unknown in unknowns.items()])
    for index, unknown in enumerate(unknowns.values()):
        allowed[index, MODELS[unknown.model]] = True
        resting[index] = -totals[index] * (unknown.delivered | ~allowed[index])
    free, loose = allowed.copy(), np.zeros_like(allowed)
    steps = unbound = system.solve(free, resting)
    covariance = np.zeros((free.size, free.size))
    if not rough:
        cells = np.array([[frame.cell] for frame in frames.values()])
        errors = np.sqrt(np.diag(system.covariance(free))).reshape(free.shape)
        loose = allowed & (system.featureless() | (errors > 0.5 * cells))
        loose[:, 2] = False
        free &= ~loose
        unbound = system.solve(~loose & (allowed | ~system.featureless()), resting)
        steps = system.solve(free, resting)
        covariance = system.covariance(free)
        # A rotation or scale that the data cannot tell from none would only add noise.
        errors = np.sqrt(np.diag(covariance)).reshape(free.shape)
        sparing = np.array([[unknown.model == "auto" and unknown.delivered] for unknown in unknowns.values()])
        free[:, 3:] &= ~(sparing & (np.abs(totals + steps) < _SIGNIFICANT * errors))[:, 3:]
        steps = system.solve(free, resting)
    estimates = {}
    for index, (name, frame) in enumerate(frames.items()):
        own = slice(7 * index, 7 * index + 7)
        estimates[name] = Estimate(
            matrix=frame.matrix(steps[index]) @ unknowns[name].matrix,
            centre=frame.centre,
            covariance=frame.axes @ covariance[own, own] @ frame.axes.T,
            free=np.r_[[free[index, :2].any()] * 2, free[index, 2:]],
            loose=tuple(frame.name(parameter) for parameter in np.flatnonzero(loose[index]).tolist()),
            step=frame.travel(steps[index]),
            wanted=frame.travel(unbound[index] - steps[index]),
        )
    return estimates


def _shape_weights(link: Link) -> np.ndarray:
    """Inverse variances, capped so that no patch counts as surer than a thirtieth of a cell."""
    ties = link.ties
    sharpness = ties.count / 3 / (ties.spread**2 + np.quantile(ties.spread, 0.25) ** 2)
    return link.shaped * sharpness / (1 + sharpness * np.trace(ties.total, axis1=1, axis2=2) * (link.cell / 30) ** 2)


class _Equations:
    """Those of one link: for each patch `design @ parameters = goal`, in two rows of shape and one of offset."""

    def __init__(self, link: Link, frames: Mapping[str, _Frame], damping: float) -> None:
        used = link.shaped | (link.offset_weights > 0)
        self.ties = ties = link.ties[used]
        ends = [(name, sign) for name, sign in ((link.moving, 1), (link.fixed, -1)) if name in frames]
        self.columns = np.concatenate([7 * list(frames).index(name) + np.arange(7) for name, _ in ends])
        self.movement = np.concatenate([sign * frames[name].movement(ties.centre) for name, sign in ends], axis=2)
        response = np.zeros((len(ties), 3, 3))
        response[:, :2, :2] = ties.shared + damping * (ties.total - ties.shared)
        response[:, 2] = np.c_[-ties.slope, np.ones(len(ties))]
        self.design, self.goal = response @ self.movement, np.c_[ties.pull, -ties.offset]
        # Offsets must not steer the scale, nor shapes the tilt, or real change would leak across.
        self.instruments = self.movement * np.tile(
            [np.isin(range(7), own) for own in (SIDEWAYS, SIDEWAYS, UPWARD)], len(ends)
        )
        self.shape_weights = _shape_weights(link)[used]
        self.weights = np.c_[self.shape_weights, self.shape_weights, link.offset_weights[used]]
        self._whitening = np.linalg.inv(
            ties.total + (1e-3 * np.trace(ties.total, axis1=1, axis2=2) + 1e-14)[:, None, None] * np.eye(2)
        )

    def misses(self, parameters: np.ndarray) -> np.ndarray:
        return self.goal - self.design @ parameters[self.columns]

    def reweight(self, parameters: np.ndarray, tukey: float) -> None:
        """A dune that has moved pulls hard and alone."""
        misses = self.misses(parameters)[:, :2]
        sizes = np.sqrt(np.einsum("ni,nij,nj->n", misses, self._whitening, misses) * self.shape_weights)
        telling = self.shape_weights * np.trace(self.ties.total, axis1=1, axis2=2)
        order = np.argsort(sizes)
        usual = sizes[order[np.searchsorted(np.cumsum(telling[order]), telling.sum() / 2)]] / 1.18  # Rayleigh's median
        self.weights[:, :2] = (self.shape_weights * robust.biweight(sizes, max(tukey, 2) * usual + 1e-9))[:, None]

    @property
    def weighted(self) -> np.ndarray:
        return self.instruments * self.weights[..., None]


class _System:
    def __init__(self, links: Sequence[Link], frames: Mapping[str, _Frame], tukey: float, damping: float) -> None:
        self._links = [_Equations(link, frames, damping) for link in links if frames.keys() & set(link[:2])]
        self._tukey, self._size = tukey, 7 * len(frames)
        self._cells = np.repeat([frame.cell for frame in frames.values()], 7)
        self._cluster = min(_cluster_size(frame.places, frame.cell) for frame in frames.values())
        self._solution = np.zeros(self._size)

    def solve(self, free: np.ndarray, resting: np.ndarray) -> np.ndarray:
        """Parameters that are not free take their resting values."""
        chosen, solution = free.ravel(), np.where(free, 0, resting).ravel()
        for each in self._links:
            each.weights[:, :2] = each.shape_weights[:, None]
        for _ in range(4):
            score = np.zeros(self._size)
            for each in self._links:
                score[each.columns] += np.tensordot(each.misses(solution), each.weighted, 2)
            solution[chosen] += np.linalg.solve(self._normal()[np.ix_(chosen, chosen)], score[chosen])
            for each in self._links:
                each.reweight(solution, self._tukey)
        self._solution = solution
        return solution.reshape(free.shape)

    def covariance(self, free: np.ndarray) -> np.ndarray:
        """Of the last solution: a cluster sandwich, which allows for errors that are alike over a region."""
        chosen = free.ravel()
        regions = [cell_ids(each.ties.centre, self._cluster) for each in self._links]
        ids = np.unique(np.concatenate(regions))
        scores, alone = np.zeros((len(ids), self._size)), np.zeros(self._size)
        for each, own in zip(self._links, regions, strict=True):
            terms = np.einsum("nr,nrk->nk", each.misses(self._solution), each.weighted)
            np.add.at(scores, (np.searchsorted(ids, own)[:, None], each.columns), terms)
            alone[each.columns] += np.square(terms).sum(axis=0)
        scatter = scores.T @ scores * len(ids) / max(len(ids) - 4, 1)
        scatter += np.diag(np.maximum(alone - np.diag(scatter), 0))  # never surer than independent patches
        inverse, covariance = np.linalg.inv(self._normal()[np.ix_(chosen, chosen)]), np.zeros_like(scatter)
        covariance[np.ix_(chosen, chosen)] = inverse @ scatter[np.ix_(chosen, chosen)] @ inverse.T
        return covariance

    def featureless(self) -> np.ndarray:
        """The sideways parameters for which the surveys share no more relief than noise would give."""
        shared, chance = np.zeros(self._size), np.zeros(self._size)
        for each in self._links:
            aside, ties = each.movement[:, :2], each.ties
            both, mean = (
                np.einsum("n,nik,nij,njk->nk", each.shape_weights, aside, part, aside)
                for part in (ties.shared, ties.total)
            )
            shared[each.columns] += both.sum(axis=0)
            chance[each.columns] += (np.square(2 * (mean - both)) * np.minimum(12 / ties.count, 1)[:, None]).sum(axis=0)
        return (shared <= 3.5 * np.sqrt(chance) + 1e-3 / self._cells**2).reshape(-1, 7) & np.isin(range(7), SIDEWAYS)

    def _normal(self) -> np.ndarray:
        normal = np.diag(1 / np.square(10 * self._cells))  # keeps what nothing fixes from running away
        for each in self._links:
            normal[np.ix_(each.columns, each.columns)] += np.tensordot(each.weighted, each.design, ((0, 1), (0, 1)))
        return normal


def _cluster_size(places: np.ndarray, cell: float) -> float:
    size = float(np.ptp(places[:, :2], axis=0).max()) / 2 + cell
    while size > 6 * cell and len(np.unique(cell_ids(places, size))) < _CLUSTERS:
        size /= 1.3
    return size
