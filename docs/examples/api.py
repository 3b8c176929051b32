from bsde_cli import BlackScholes, DifferentialRates, Problem, Solution, Straddle, solve

problem = Problem(
    dynamics=BlackScholes(spot=100, volatility=0.3),
    payoff=Straddle(strike=100, maturity=1),
    generator=DifferentialRates(lending_rate=0.03, borrowing_rate=0.05),
)
solution = solve(problem, side="upper", time_steps=50, progress=True)
print(solution.price(), solution["upper"].error, solution["upper"].reference)
print(solution.hedge([95, 105], time=0.5), solution.backtest(), sep="\n")
solution.plot("strategy").savefig("strategy.png")

solution.save("straddle")
print(Solution.load("straddle").history.tail())
