"""The bulk data of Nastran and OptiStruct."""
