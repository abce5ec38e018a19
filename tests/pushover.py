"""An OpenSeesPy script as people write them: it never looks at what `analyze` returns.

Two columns, 3 m tall and tied at the top, have plastic hinges at their feet. So the frame
collapses when 3 H > M1 + M2. Usage: pushover.py M1 M2 H, in kN and m.
"""

import sys

import openseespy.opensees as ops

M1, M2, H = map(float, sys.argv[1:])
ops.model("basic", "-ndm", 2, "-ndf", 3)
ops.geomTransf("Linear", 1)
for i, moment in enumerate((M1, M2), 1):
    ground, foot, top = 10 * i, 10 * i + 1, 10 * i + 2
    for node, y in ((ground, 0.0), (foot, 0.0), (top, 3.0)):
        ops.node(node, 5.0 * i, y)
    ops.fix(ground, 1, 1, 1)
    ops.fix(foot, 1, 1, 0)
    ops.uniaxialMaterial("ElasticPP", i, 1e5, moment / 1e5)
    ops.element("zeroLength", ground, ground, foot, "-mat", i, "-dir", 3)
    ops.element("elasticBeamColumn", foot, foot, top, 0.01, 2e8, 2e-4, 1)
ops.equalDOF(12, 22, 1)
ops.timeSeries("Linear", 1)
ops.pattern("Plain", 1, 1)
ops.load(12, H, 0.0, 0.0)
ops.system("BandGeneral")
ops.numberer("Plain")
ops.constraints("Transformation")
ops.test("NormUnbalance", 1e-6, 20)
ops.algorithm("Newton")
ops.integrator("LoadControl", 0.05)
ops.analysis("Static")
ops.analyze(20)
print("drift =", ops.nodeDisp(12, 1))
