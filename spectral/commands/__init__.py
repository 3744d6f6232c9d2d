"""The sub-commands of ``cochain`` that use high-order elements."""
