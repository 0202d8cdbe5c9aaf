"""Cross-fitted ridge regression that shares its arithmetic between folds and between outcomes.

Arrays of sums are folds × coefficients × columns.
"""

from functools import partial

import numpy as np

from switchback_cuped.arrays import Floats, Ints, ratio, summer, total_by
from switchback_cuped.methods.folds import training_sums


class Columns:
    """Dense features, cut into folds."""

    def __init__(self, values: Floats, weight: Floats, fold: Ints) -> None:
        self.size = values.shape[1]
        self._held_out = [np.flatnonzero(fold == k) for k in range(fold.max() + 1)]
        self._parts = [values.take(held, axis=0) for held in self._held_out]
        self._weighted = [x.T * weight[h] for x, h in zip(self._parts, self._held_out, strict=True)]
        pairs = zip(self._weighted, self._parts, strict=True)
        self.gram = training_sums(np.stack([left @ right for left, right in pairs]))

    def sums(self, columns: Floats) -> Floats:
        """Each training set's weighted cross-products of the features with ``columns``."""
        pairs = zip(self._weighted, self._held_out, strict=True)
        return training_sums(np.stack([part @ columns.take(held, axis=0) for part, held in pairs]))

    def apply(self, slopes: Floats) -> Floats:
        """Each row's features times its own fold's slopes."""
        result = np.empty((sum(map(len, self._held_out)), slopes.shape[2]))
        for held, part, slope in zip(self._held_out, self._parts, slopes, strict=True):
            result[held] = part @ slope
        return result


class Dummies:
    """A 0/1 feature for each value of ``group``, with the same methods, and never built."""

    def __init__(self, group: Ints, weight: Floats, fold: Ints) -> None:
        self.group, self.size, self._folds = group, int(group.max()) + 1, int(fold.max()) + 1
        self._place, self._weight = fold * self.size + group, weight
        self._summer = summer(self._place, weight, self._folds * self.size)

    def sums(self, columns: Floats) -> Floats:
        """Each training set's weighted sums of ``columns`` by group."""
        return training_sums((self._summer @ columns).reshape(self._folds, self.size, -1))

    def overlap(self, other: "Dummies") -> Floats:
        """Each training set's weight in each pair of a group here and one of ``other``."""
        shape = (self._folds, self.size, other.size)
        pair = self._place * other.size + other.group
        return training_sums(total_by(pair, self._weight, int(np.prod(shape))).reshape(shape))

    def apply(self, effects: Floats) -> Floats:
        """Each row's group effect, from its own fold's fit."""
        return effects.reshape(-1, effects.shape[2]).take(self._place, axis=0)


class CrossFittedRidge:
    """Out-of-fold predictions of a weighted ridge regression with a free intercept.

    The features are multiplied out once, fold by fold, and each training set adds up the folds
    that it has. The dummies of the largest grouping have a diagonal Gram matrix and are
    eliminated, which keeps the cost linear in the rows however many groups there are.

    Args:
        features: A row for each observation, without an intercept.
        weight: The rows' weights.
        fold: The rows' folds, from 0. With a single fold the fit is in-sample.
        penalty: The ridge penalty on every coefficient but the intercept.
        groups: The features also include a dummy for each value of each of these.
    """

    def __init__(
        self, features: Floats, weight: Floats, fold: Ints, penalty: float, *groups: Ints
    ) -> None:
        # Stored row by row, or each fold's selection of rows would first copy the whole.
        design = np.ascontiguousarray(np.column_stack([np.ones(len(fold)), features]))
        dense = Columns(design, weight, fold)
        small = sorted((Dummies(group, weight, fold) for group in groups), key=lambda d: d.size)
        self._largest = small.pop() if small else None
        self._blocks: list[Columns | Dummies] = [dense, *small]

        def band(dummies: Dummies) -> Floats:
            return np.concatenate([dummies.sums(design), *map(dummies.overlap, small)], axis=2)

        bands = [band(dummies) for dummies in small]
        top = np.concatenate([dense.gram, *(b[:, :, : dense.size].mT for b in bands)], axis=2)
        gram = np.concatenate([top, *bands], axis=1)
        gram += np.diag([0.0] + [penalty] * (gram.shape[1] - 1))
        if self._largest:
            mixed = band(self._largest)
            size = mixed[:, :, :1]
            self._shrink = ratio(np.ones(1), np.where(size > 0, size + penalty, 0.0))
            self._shrunk = self._shrink * mixed
            gram -= mixed.mT @ self._shrunk
        if penalty > 0:
            self._solve = partial(np.linalg.solve, gram)
        else:
            self._solve = partial(np.matmul, np.linalg.pinv(gram, rtol=1e-11, hermitian=True))

    def predict(self, outcomes: Floats) -> Floats:
        """Fit and predict each column of ``outcomes``."""
        moments = np.concatenate([block.sums(outcomes) for block in self._blocks], axis=1)
        if self._largest:
            totals = self._largest.sums(outcomes)
            moments -= self._shrunk.mT @ totals
        slopes = self._solve(moments)
        edges = np.cumsum([block.size for block in self._blocks])
        result = self._blocks[0].apply(slopes[:, : edges[0]])
        for block, end in zip(self._blocks[1:], edges[1:], strict=True):
            result += block.apply(slopes[:, end - block.size : end])
        if self._largest:
            result += self._largest.apply(self._shrink * totals - self._shrunk @ slopes)
        return result
