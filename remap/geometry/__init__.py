"""Where one mesh lies in another: its nodes, its edges and its walls."""
