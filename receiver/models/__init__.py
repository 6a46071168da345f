"""The physics, as pure functions of arrays. A vector has its three components on the first axis."""
