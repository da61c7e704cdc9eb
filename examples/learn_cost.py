"""Learns a cost and a constraint from an expert's decisions, by gradient descent through the solver."""

import torch

import proxflock as pf

torch.manual_seed(0)
GOODS, DAYS = 4, 512


def decide(prices: torch.Tensor, root: torch.Tensor, budget: torch.Tensor) -> torch.Tensor:
    """What to make each day: the most profit at a quadratic cost, within one budget."""
    P = root @ root.T + 0.1 * torch.eye(GOODS)
    x: torch.Tensor = pf.torch.solve(P, -prices, torch.ones(1, GOODS), u=budget, lb=0)
    return x


# The expert knows the cost and the budget. We see the prices, and what was made.
prices = 2 * torch.rand(DAYS, GOODS)
true_root, true_budget = torch.eye(GOODS) + 0.3 * torch.randn(GOODS, GOODS), torch.tensor(2.5)
made = decide(prices, true_root, true_budget)

root = torch.eye(GOODS, requires_grad=True)
budget = torch.tensor(1.0, requires_grad=True)
optimiser = torch.optim.Rprop([root, budget])
losses = []
for step in range(100):
    optimiser.zero_grad()
    loss = (decide(prices, root, budget) - made).square().mean()
    loss.backward()
    optimiser.step()
    losses.append(loss.item())
    if step % 20 == 0:
        print(f"step {step:3}: loss {losses[-1]:.2e}, budget {budget.item():.3f}")

cost_error = (root @ root.T - true_root @ true_root.T).abs().max().item()
print(f"The budget is {budget.item():.3f} against {true_budget:.3f}, and P is within {cost_error:.1e}.")
