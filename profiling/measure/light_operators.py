"""The operators that compute no sums of products: a few operations for each element, or none."""

_BY_DOMAIN = {
    "": """
        Abs Acos Acosh Add Affine And ArgMax ArgMin Asin Asinh Atan Atanh AveragePool BatchNormalization
        Bernoulli BitCast BitShift BitwiseAnd BitwiseNot BitwiseOr BitwiseXor BlackmanWindow Cast CastLike
        Ceil Celu CenterCropPad Clip Col2Im Compress Concat ConcatFromSequence Constant ConstantOfShape Cos
        Cosh Crop CumProd CumSum DepthToSpace DequantizeLinear Div Dropout DynamicQuantizeLinear DynamicSlice
        Elu Equal Erf Exp Expand EyeLike Flatten Floor Gather GatherElements GatherND Gelu GlobalAveragePool
        GlobalLpPool GlobalMaxPool Greater GreaterOrEqual GridSample GroupNormalization HammingWindow
        HannWindow HardSigmoid HardSwish Hardmax Identity ImageScaler InstanceNormalization IsInf IsNaN LRN
        LayerNormalization LeakyRelu Less LessOrEqual Log LogSoftmax LpNormalization LpPool Max MaxPool
        MaxRoiPool MaxUnpool Mean MeanVarianceNormalization MelWeightMatrix Min Mish Mod Mul Multinomial Neg
        NonMaxSuppression NonZero Not OneHot Optional OptionalGetElement OptionalHasElement Or PRelu Pad
        ParametricSoftplus Pow QuantizeLinear RMSNormalization RandomNormal RandomNormalLike RandomUniform
        RandomUniformLike Range Reciprocal ReduceL1 ReduceL2 ReduceLogSum ReduceLogSumExp ReduceMax ReduceMean
        ReduceMin ReduceProd ReduceSum ReduceSumSquare Relu Reshape Resize ReverseSequence RoiAlign
        RotaryEmbedding Round Scale ScaledTanh Scatter ScatterElements ScatterND Selu SequenceAt
        SequenceConstruct SequenceEmpty SequenceErase SequenceInsert SequenceLength Shape Shrink Sigmoid Sign
        SimplifiedLayerNormalization Sin Sinh Size Slice Softmax Softplus Softsign SpaceToDepth Split
        SplitToSequence Sqrt Squeeze Sub Sum Swish Tan Tanh TensorScatter ThresholdedRelu Tile TopK Transpose
        Trilu Unique Unsqueeze Upsample Where Xor
        """,
    "ai.onnx.ml": """
        ArrayFeatureExtractor Binarizer CastMap CategoryMapper FeatureVectorizer Imputer LabelEncoder
        Normalizer OneHotEncoder Scaler ZipMap
        """,
    "com.microsoft": """
        BiasAdd BiasGelu BiasSoftmax BiasSplitGelu CropAndResize DequantizeLinear EmbedLayerNormalization
        ExpandDims FastGelu GatherBlockQuantized GatherND Gelu GridSample GroupNorm MaxpoolWithMask
        NhwcMaxPool Pad QEmbedLayerNormalization QLinearAdd QLinearAveragePool QLinearConcat
        QLinearGlobalAveragePool QLinearLeakyRelu QLinearMul QLinearSigmoid QLinearSoftmax QLinearWhere
        QuantizeLinear QuickGelu Range RotaryEmbedding SkipGroupNorm SkipLayerNormalization
        SkipSimplifiedLayerNormalization Trilu UnfoldTensor Unique
        """,
    "com.microsoft.nchwc": """
        AveragePool GlobalAveragePool GlobalMaxPool MaxPool ReorderInput ReorderOutput Upsample
        """,
}
# The nodes inside these are traced by themselves.
CONTROL_FLOW = frozenset(("", operator) for operator in ("If", "Loop", "Scan"))
LIGHT = CONTROL_FLOW | {(domain, name) for domain, names in _BY_DOMAIN.items() for name in names.split()}
