"""Ranking from pairwise results, by the Hodge decomposition on a complex that has no points.

Each edge holds the mean margin by which one team beat another, and is weighted by the number of games. The
potential of the exact part is the least-squares rating. The coexact part is the inconsistency within triples that
all met, and the harmonic part is that round longer cycles. See Jiang, Lim, Yao and Ye, "Statistical ranking and
combinatorial Hodge theory".
"""

import itertools

import cochain
import complexes

# For each pair: the mean margin of the second team over the first, and the number of games.
RESULTS = {"AB": (2, 3), "AC": (1, 1), "BC": (1, 2), "CD": (-1, 2), "DE": (3, 1), "AE": (1, 4)}


def ranking(results=RESULTS):
    """The rating of each team, and the decomposition."""
    teams = sorted(set("".join(results)))
    triples = [
        t for t in itertools.combinations(teams, 3) if all(a + b in results for a, b in itertools.combinations(t, 2))
    ]
    K = complexes.simplicial([*triples, *results])
    margins, games = zip(*(results[K.labels[a] + K.labels[b]] for a, b in K.edges), strict=True)
    metric = cochain.Metric(K, weights={1: games})
    parts = cochain.hodge_decomposition(cochain.Cochain(K, 1, margins), metric=metric)
    return dict(zip(K.labels, parts.potential.values.tolist(), strict=True)), parts


def main():
    ratings, parts = ranking()
    for team in sorted(ratings, key=ratings.get, reverse=True):
        print(f"{team} {ratings[team]:+.2f}")
    print(parts)


if __name__ == "__main__":
    main()
