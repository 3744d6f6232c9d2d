// The magnet of a contactor: an E-core, its coil, and the armature that it pulls. Lengths are in mm.
// `gmsh -2 demo.geo` makes demo.msh. The mesh need not be fine, as the solver refines it.
SetFactory("OpenCASCADE");
gap = 1.5;

// The core is a block less two windows.
Rectangle(1) = {-36, -36, 0, 72, 36};
Rectangle(2) = {-26, -26, 0, 17, 26};
Rectangle(3) = {9, -26, 0, 17, 26};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};

Rectangle(5) = {-36, gap, 0, 72, 9};
Rectangle(6) = {-24, -24, 0, 13, 21};
Rectangle(7) = {11, -24, 0, 13, 21};
Rectangle(8) = {-56, -46, 0, 112, 70};
BooleanFragments{Surface{4:8}; Delete;}{}

Physical Surface("core") = {4};
Physical Surface("armature") = {5};
Physical Surface("coil") = {6};
Physical Surface("coil_return") = {7};
Physical Surface("air") = Surface{:};
Physical Surface("air") -= {4:7};
Physical Curve("outside") = CombinedBoundary{Surface{:};};

MeshSize{PointsOf{Surface{:};}} = 12;

// The field is singular at the corners of the steel that face the gaps and the windows.
corners() = Point In BoundingBox{-37, -27, -1, 37, gap + 1, 1};
corners() -= PointsOf{Surface{6, 7};};
Field[1] = Distance;
Field[1].PointsList = {corners()};
Field[2] = MathEval;
Field[2].F = "0.12 + 0.7 * F1";
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
