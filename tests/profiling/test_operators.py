"""The operators to which PyTorch's counter is blind, against hand sums. Each runs in ONNX Runtime."""

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from maoi.profiling.measure.flops import Tracer, Uncounted
from maoi.profiling.measure.graph_nodes import count_parameters
from maoi.profiling.measure.operators import Call, multiply_adds, multiply_adds_of
from support.models.counting import counted, optimised

MS = "com.microsoft"
node = helper.make_node


def noise(*shape):
    return np.random.default_rng(0).normal(0, 0.1, shape).astype(np.float32)


def saved(path, nodes, feeds, weights=None, *, opset=17, functions=(), outputs=("y",)):
    inputs = [
        helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(array.dtype), array.shape)
        for name, array in feeds.items()
    ]
    stored = [numpy_helper.from_array(array, name) for name, array in (weights or {}).items()]
    graph = helper.make_graph(
        nodes, "test", inputs, list(map(helper.make_empty_tensor_value_info, outputs)), stored
    )
    versions = {"": opset, MS: 1, "ai.onnx.ml": 1, "local": 1}
    opsets = [helper.make_opsetid(*pair) for pair in versions.items()]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=10, functions=functions), path)
    return path


def of_one(folder, operator, inputs, outputs=1, opset=17, **attributes):
    """The multiply-adds of one node. An input is a shape, an array, or None where it is left out."""
    names = ["" if one is None else f"x{index}" for index, one in enumerate(inputs)]
    feeds = {
        name: noise(*one) if isinstance(one, tuple) else one
        for name, one in zip(names, inputs, strict=True)
        if name
    }
    results = [f"y{index}" for index in range(outputs)]
    nodes = [node(operator, names, results, **attributes)]
    return counted(saved(folder / "one.onnx", nodes, feeds, opset=opset, outputs=results), feeds) / 2


@pytest.mark.parametrize(
    ("equation", "shapes", "expected"),
    [
        ("ij,kj->ik", [(3, 4), (5, 4)], 3 * 4 * 5),
        ("ij,jk", [(3, 4), (4, 5)], 3 * 4 * 5),
        ("bhqd, bhkd -> bhqk", [(2, 3, 5, 7), (2, 3, 11, 7)], 2 * 3 * 5 * 11 * 7),
        ("...ij,...jk->...ik", [(6, 1, 3, 4), (1, 2, 4, 5)], 6 * 2 * 3 * 4 * 5),
        ("...j,jk", [(6, 3, 4), (4, 5)], 6 * 3 * 4 * 5),
        ("ij,jk->k", [(3, 4), (4, 5)], 4 * 5),  # the rows are added up first
        ("ij,jk,kl->il", [(2, 3), (3, 5), (5, 7)], 2 * 3 * 5 + 2 * 5 * 7),
        ("i,i", [(9,), (9,)], 9),
        ("i,j->ij", [(3,), (4,)], 0),
        ("ij->ji", [(3, 4)], 0),
    ],
)
def test_einsum(tmp_path, equation, shapes, expected):
    assert of_one(tmp_path, "Einsum", shapes, equation=equation) == expected


@pytest.mark.parametrize(
    ("shapes", "attributes"),
    [
        ([(2, 3, 4), (2, 4, 5)], {}),
        ([(2, 4, 3), (2, 5, 4)], {"transA": 1, "transB": 1}),
        ([(3, 2, 4), (2, 4, 5)], {"transBatchA": 1}),
        ([(4, 2, 3), (2, 4, 5)], {"transBatchA": 1, "transA": 1}),
    ],
)
def test_a_fused_product_is_counted_however_it_is_transposed(tmp_path, shapes, attributes):
    assert of_one(tmp_path, "FusedMatMul", shapes, domain=MS, **attributes) == 2 * 3 * 4 * 5


HEADS, LENGTHS = {"domain": MS, "num_heads": 2}, [np.array([10], np.int32), np.array(11, np.int32)]
PROJECTED = 5 * 16 * 48


@pytest.mark.parametrize(
    ("operator", "inputs", "options", "expected"),
    [
        # 5 queries and 11 keys, in 2 heads of 8 unless it says otherwise.
        ("Attention", [(1, 2, 5, 8), (1, 2, 11, 8), (1, 2, 11, 4)], {"opset": 23}, 2 * 5 * 11 * (8 + 4)),
        (
            "Attention",
            [(1, 5, 16), (1, 4, 8), (1, 4, 8), None, (1, 1, 7, 8), (1, 1, 7, 8)],
            {"opset": 23, "outputs": 3, "q_num_heads": 2, "kv_num_heads": 1},
            2 * 5 * 11 * 16,
        ),
        ("Attention", [(1, 5, 16), (16, 48), (48,)], HEADS, PROJECTED + 2 * 5 * 5 * 16),
        (
            "Attention",
            [(1, 5, 16), (16, 48), (48,), None, (2, 1, 2, 6, 8)],
            HEADS | {"outputs": 2},
            PROJECTED + 2 * 5 * 11 * 16,
        ),
        (
            "Attention",
            [(1, 5, 16), (16, 24), (24,)],
            HEADS | {"qkv_hidden_sizes": [10, 10, 4]},
            5 * 16 * 24 + 5 * 5 * (10 + 4),
        ),
        (
            "QAttention",
            [np.ones((1, 5, 16), np.uint8), np.ones((16, 48), np.int8), (48,), (1,), (1,)],
            HEADS,
            PROJECTED + 2 * 5 * 5 * 16,
        ),
        ("MultiHeadAttention", [(1, 5, 16), (1, 11, 16), (1, 11, 16)], HEADS, 2 * 5 * 11 * 16),
        ("MultiHeadAttention", [(1, 5, 16), (1, 2, 11, 8), (1, 2, 11, 8)], HEADS, 2 * 5 * 11 * 16),
        (
            "MultiHeadAttention",
            [(1, 5, 16), (1, 5, 16), (1, 5, 16), None, None, None, (1, 2, 6, 8), (1, 2, 6, 8)],
            HEADS | {"outputs": 3},
            2 * 5 * 11 * 16,
        ),
        (
            "GroupQueryAttention",
            [(1, 5, 16), (1, 5, 8), (1, 5, 8), (1, 1, 6, 8), (1, 1, 6, 8), *LENGTHS],
            HEADS | {"outputs": 3, "kv_num_heads": 1},
            2 * 5 * 11 * 16,
        ),
        (
            "MatMulNBits",
            [(3, 32), np.ones((5, 1, 16), np.uint8), (5,)],
            {"domain": MS, "K": 32, "N": 5, "bits": 4, "block_size": 32},
            3 * 32 * 5,
        ),
        (
            "LinearRegressor",
            [(3, 4)],
            {"domain": "ai.onnx.ml", "coefficients": [1.0] * 8, "targets": 2},
            3 * 8,
        ),
    ],
)
def test_fused_operators(tmp_path, operator, inputs, options, expected):
    assert of_one(tmp_path, operator, inputs, **options) == expected


def test_a_cache_whose_filling_no_shape_shows_is_unknown(tmp_path):
    inputs = [(1, 5, 16), (1, 5, 8), (1, 5, 8), (1, 1, 64, 8), (1, 1, 64, 8), *LENGTHS]
    with pytest.raises(Uncounted, match=r"com\.microsoft\.GroupQueryAttention"):
        of_one(tmp_path, "GroupQueryAttention", inputs, outputs=3, kv_num_heads=1, **HEADS)


def test_an_operator_with_no_rule_is_named_with_its_domain_and_version(tmp_path):
    with pytest.raises(Uncounted, match=r"ai\.onnx\.Det, version 11"):
        of_one(tmp_path, "Det", [(3, 3)])


@pytest.mark.parametrize("change", [{"domain": "mine"}, {"domain": MS}, {"version": 99}])
@pytest.mark.parametrize(("operator", "expected"), [("MatMul", 60), ("Relu", 0)])
def test_a_known_name_in_another_domain_or_a_later_version_is_unknown(change, operator, expected):
    assert multiply_adds(operator, [(3, 4), (4, 5)], [(3, 5)]) == expected
    assert multiply_adds_of(Call(operator, {0: (3, 4), 1: (4, 5)}, {0: (3, 5)}, **change)) is None


def test_a_function_is_counted_by_its_body_whatever_it_is_called(tmp_path):
    body = [node("Attention", ["a", "w", "b"], ["out"], **HEADS)]
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid(MS, 1)]
    function = helper.make_function("local", "Relu", ["a", "w", "b"], ["out"], body, opsets)
    feeds = {"a": noise(1, 5, 16), "w": noise(16, 48), "b": noise(48)}
    path = saved(
        tmp_path / "f.onnx", [node("Relu", list(feeds), ["y"], domain="local")], feeds, functions=[function]
    )
    assert counted(path, feeds) == 2 * (PROJECTED + 2 * 5 * 5 * 16)


def test_a_loop_counts_each_turn_and_nodes_may_have_any_name(tmp_path):
    kinds = onnx.TensorProto
    turn, go, state, after = (
        helper.make_tensor_value_info(*one)
        for one in (
            ("turn", kinds.INT64, ()),
            ("go", kinds.BOOL, ()),
            ("s", kinds.FLOAT, (3, 4)),
            ("t", kinds.FLOAT, (3, 4)),
        )
    )
    body = helper.make_graph(
        [node("MatMul", ["s", "w"], ["t"], name='a "b"\\')], "body", [turn, go, state], [go, after]
    )
    nodes = [node("Loop", ["turns", "", "x"], ["y"], name='a "b"\\', body=body)]
    feeds = {"x": noise(3, 4)}
    path = saved(tmp_path / "loop.onnx", nodes, feeds, {"turns": np.array(7), "w": noise(4, 4)})
    assert counted(path, feeds) == 2 * 7 * 3 * 4 * 4
    assert count_parameters(onnx.load(path)) == 16


@pytest.mark.parametrize("is_pruned", [False, True])
def test_the_zeros_that_pad_blocks_of_channels_are_not_counted(tmp_path, is_pruned):
    weights = {"w1": noise(20, 3, 3, 3), "w2": noise(10, 20, 1, 1)}
    weights["w1"][1::2] *= not is_pruned
    nodes, feeds = (
        [node("Conv", ["x", "w1"], ["a"]), node("Conv", ["a", "w2"], ["y"])],
        {"x": noise(1, 3, 8, 8)},
    )
    path = optimised(saved(tmp_path / "plain.onnx", nodes, feeds, weights), "ALL")
    if is_pruned and any("nchwc" in one.domain for one in onnx.load(path).graph.node):
        with pytest.raises(Uncounted, match=r"nchwc\.Conv"):
            counted(path, feeds)
    else:
        assert counted(path, feeds) == 2 * 6 * 6 * (20 * 27 + 10 * 20)


def product(folder):
    feeds = {"x": noise(1, 7)}
    return saved(
        folder / "product.onnx", [node("MatMul", ["x", "w"], ["y"])], feeds, {"w": noise(7, 5)}
    ), feeds


def test_a_trace_that_cannot_be_written_fails_the_count(tmp_path):
    (path, feeds), tracer = product(tmp_path), Tracer(tmp_path / "absent")
    graph = tracer.open(path)
    with pytest.raises(Uncounted, match="disk full"):
        tracer.count([lambda: graph(feeds)])


def test_each_task_gets_its_own_runs(tmp_path):
    (path, feeds), tracer = product(tmp_path), Tracer(tmp_path)
    one, other = tracer.open(path), tracer.open(path)
    one(feeds)
    assert tracer.count(
        [lambda: other(feeds), lambda: None, lambda: [one(feeds), one(feeds), other(feeds)]]
    ) == [70, 0, 210]
