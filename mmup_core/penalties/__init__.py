"""How a cost counts: each kind of penalty, and `F = weight × penalty(cost)` for many agents."""
