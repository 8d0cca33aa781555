"""The experiments that give a plant its log, and the recorder that plays them."""
