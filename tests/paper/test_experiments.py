"""A small version of section 6, and checks that the experiment counts what it says."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import imc_verify
from benchmarks.paper_experiments.chains import Contamination, Hulls, random_graphs
from benchmarks.paper_experiments.counting import Point, count_solves, measure

SIZE, RUNS = 10, 12


def blocks(matrix):
    return [matrix[at : at + SIZE, at : at + SIZE].toarray() for at in range(0, RUNS * SIZE, SIZE)]


def dense_count(vertices, sign):
    """The textbook loop on one chain, given as the vertices of each inner state."""
    rows = np.array([points.mean(axis=0) for points in vertices])
    for count in range(1, 20):
        inner = np.linalg.solve(np.eye(SIZE - 2) - rows[:, 1:-1], rows[:, 0])
        values = sign * np.array([1, *inner, 0])
        best = np.array([points[np.argmax(points @ values)] for points in vertices])
        better = (best - rows) @ values > 1e-12
        if not better.any():
            return count
        rows[better] = best[better]
    raise AssertionError("the loop does not end")


def test_with_degree_one_the_graph_is_a_tree_into_the_target():
    for edges in blocks(random_graphs(np.random.default_rng(0), RUNS, SIZE, 1)):
        assert (edges.sum(axis=1) == 1).all()
        assert np.linalg.matrix_power(edges, SIZE).argmax(axis=1).tolist() == [0] * 9 + [9]


@pytest.mark.parametrize("degree", [2, 5, 10])
def test_graphs_have_the_mean_degree(degree):
    graph = random_graphs(np.random.default_rng(1), 1000, SIZE, degree)
    degrees = np.diff(graph.indptr).reshape(-1, SIZE)
    assert (degrees[:, [0, -1]] == 1).all()
    assert degrees[:, 1:-1].mean() == pytest.approx(degree, abs=0.07)


@pytest.mark.parametrize("direction", ["min", "max"])
def test_blocks_count_as_the_public_method_does_on_each_alone(direction):
    random = np.random.default_rng(2)
    chain = Contamination(random, random_graphs(random, RUNS, SIZE, 4))
    models = [imc_verify.from_contamination(matrix, 0.1) for matrix in blocks(chain.matrix)]
    alone = [imc_verify.hitting_probability(m, [0], direction, method="paper") for m in models]
    together = count_solves(chain, SIZE, maximise=direction == "max")
    assert together.tolist() == [result.iterations for result in alone]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("degree", [2, 6])
def test_hulls_count_as_a_dense_loop_does(degree, sign):
    random = np.random.default_rng(3)
    graph = random_graphs(random, RUNS, SIZE, degree)
    chain = Hulls(random, graph)
    points = np.split(chain.vertices.toarray(), graph.indptr[1:-1])
    expected = [
        dense_count([part[:, at : at + SIZE] for part in points[at + 1 : at + SIZE - 1]], sign)
        for at in range(0, RUNS * SIZE, SIZE)
    ]
    assert count_solves(chain, SIZE, maximise=sign > 0).tolist() == expected


def test_the_papers_findings_hold_on_ten_states():
    sparse, middle, complete = (measure(Point("contamination", 10, d), 100, 0) for d in (1, 6, 10))
    assert (sparse == 1).all() and middle.mean() > 2 and (complete == 2).all()
    hulls = measure(Point("hulls", 10, 10), 100, 0)
    assert hulls.shape == (2, 100) and 2 < hulls.mean() <= 6 and hulls.max() <= 9


def test_the_command_writes_what_its_seed_determines(tmp_path):
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-m", "benchmarks.paper_experiments", "--runs=1", "--seed=5"]
    subprocess.run([*command, "--output", tmp_path], cwd=Path(__file__).parents[2], check=True)
    for name in ("curves", "histogram", "surface"):
        assert (tmp_path / f"paper-{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.reader((tmp_path / "paper-iterations.csv").read_text().splitlines()))
    for degree in range(1, 11):
        count = measure(Point("hulls", 10, degree), 1, 5)[1, 0]
        assert ["hulls", "10", str(degree), "upper", str(count), "1"] in rows
