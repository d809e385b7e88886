"""Other exports of the real YOLOX-Nano, made by adding operators before and after it."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

SIDE = 416


class Export:
    def __init__(self, source):
        self.model = onnx.load(source)
        self.graph = self.model.graph
        self.cells = self.graph.output[0].name

    def op(self, operator, *inputs, **attributes):
        names = []
        for each in inputs:
            if not isinstance(each, str):
                name = f"constant{len(self.graph.initializer)}"
                self.graph.initializer.append(numpy_helper.from_array(np.asarray(each), name))
            names.append(each if isinstance(each, str) else name)
        self.graph.node.append(
            helper.make_node(operator, names, [f"made{len(self.graph.node)}"], **attributes)
        )
        return self.graph.node[-1].output[0]

    def columns(self, table, first, end):
        return self.op("Slice", table, np.int64([first]), np.int64([end]), np.int64([2]))

    def join(self, *tables):
        return self.op("Concat", *tables, axis=2)

    def turned(self, table):
        return self.op("Transpose", table, perm=[0, 2, 1])

    def boxes(self, *, corners=False, shares=False):
        grid = np.float32(
            [(x, y, s) for s in (8, 16, 32) for y in range(SIDE // s) for x in range(SIDE // s)]
        )
        strides = grid[:, 2:] / (SIDE if shares else 1)
        centres = self.op("Mul", self.op("Add", self.columns(self.cells, 0, 2), grid[:, :2]), strides)
        sizes = self.op("Mul", self.op("Exp", self.columns(self.cells, 2, 4)), strides)
        if not corners:
            return self.join(centres, sizes)
        halves = self.op("Mul", sizes, np.float32(0.5))
        return self.join(self.op("Sub", centres, halves), self.op("Add", centres, halves))

    def chances(self):
        """Objectness, and then each class's."""
        return self.columns(self.cells, 4, 85)

    def scores(self):
        return self.op("Mul", self.columns(self.cells, 4, 5), self.columns(self.cells, 5, 85))

    def kept(self, **box_options):
        """Corners, scores and classes after suppression, each as [1, boxes, values]."""
        boxes, scores = self.boxes(corners=True, **box_options), self.scores()
        best = self.op("ReduceMax", scores, axes=[2])
        classes = self.op("Cast", self.op("ArgMax", scores, axis=2), to=TensorProto.FLOAT)
        limits = np.int64([100]), np.float32([0.45]), np.float32([0.25])
        rows = self.op(
            "Gather", self.op("NonMaxSuppression", boxes, self.turned(best), *limits), np.int64(2), axis=1
        )
        return [self.op("Gather", each, rows, axis=1) for each in (boxes, best, classes)]

    def taking(self, *, gain=1, mean=0, rgb=False, channels_last=False, element=TensorProto.FLOAT):
        """Its input becomes (pixels - mean) / gain."""
        old, count = self.graph.input[0], len(self.graph.node)
        image = self.op("Cast", "picture", to=TensorProto.FLOAT)
        image = self.op("Transpose", image, perm=[0, 3, 1, 2]) if channels_last else image
        gain, mean = (np.float32(each).reshape(-1, 1, 1) for each in (gain, mean))
        image = self.op("Add", self.op("Mul", image, gain), mean)
        self.op("Gather", image, np.int64([2, 1, 0] if rgb else [0, 1, 2]), axis=1)
        self.graph.node[-1].output[0] = old.name
        self.graph.node.sort(
            key=lambda node, new={node.output[0] for node in self.graph.node[count:]}: (
                node.output[0] not in new
            )
        )
        shape = (1, SIDE, SIDE, 3) if channels_last else (1, 3, SIDE, SIDE)
        old.CopyFrom(helper.make_tensor_value_info("picture", element, shape))
        return self

    def save(self, path, *outputs):
        del self.graph.output[:]
        self.graph.output.extend(
            helper.make_tensor_value_info(each, TensorProto.FLOAT, None) for each in outputs
        )
        onnx.save(self.model, path)
        return path
