"""The sharing of work among the ranks of an MPI job."""
