"""Each library in its fastest form, in float32 where it has that.

A contender takes `(case, runs, device, **settings)` and returns `(search, evaluations)`:
`search(generations)` makes all the runs and returns each one's best cost as a NumPy array, which
waits for the device; `evaluations` is what a run spends on a generation.
"""

from functools import partial

import numpy as np

POP = 100


def _torch_parts(case, device):
    import torch

    put = partial(torch.tensor, dtype=torch.float32, device=device)
    return torch, case.build(torch, put), put(case.low), put(case.high)


def rcga(case, runs, device, compile=False, algorithm="abx-wm"):
    import torch_rcga

    _, cost, _, _ = _torch_parts(case, device)
    minimize = partial(
        torch_rcga.minimize,
        cost,
        np.stack([case.low, case.high], axis=1),
        algorithm=algorithm,
        seed=0,
        device=device,
        progress=False,
    )
    first, second = (minimize(generations=n).evaluations.item() for n in (0, 1))

    def search(generations):
        return minimize(runs=runs, generations=generations, compile=compile).run_fun.cpu().numpy()

    return search, second - first


def evosax(case, runs, device, final_std=1e-3, elite_ratio=0.5):
    """SimpleGA under jit, vmap and scan; its mutation decays from a tenth of the range."""
    import jax
    import jax.numpy as jnp
    import optax
    from evosax.algorithms import SimpleGA

    jax.config.update("jax_default_device", jax.devices(device.partition(":")[0])[0])
    put = partial(jnp.asarray, dtype=jnp.float32)
    cost, low, high = case.build(jnp, put), put(case.low), put(case.high)
    span = float((case.high - case.low).mean())

    def one_run(key, generations):
        schedule = optax.exponential_decay(0.1 * span, generations, final_std / 0.1)
        ga = SimpleGA(POP, low, std_schedule=schedule)
        ga.elite_ratio = elite_ratio
        params = ga.default_params.replace(crossover_rate=0.5)

        def step(state, key):
            x, state = ga.ask(key, state, params)
            x = jnp.clip(x, low, high)
            return ga.tell(key, x, cost(x), state, params)[0], None

        x = jax.random.uniform(key, (POP, len(low)), minval=low, maxval=high)
        state = ga.init(key, x, cost(x), params)
        return jax.lax.scan(step, state, jax.random.split(key, generations))[0].best_fitness

    batch = jax.jit(jax.vmap(one_run, in_axes=(0, None)), static_argnums=1)
    keys = jax.random.split(jax.random.key(0), runs)
    return lambda generations: np.asarray(batch(keys, generations)), POP


def evox(case, runs, device, weight=0.5, crossover=0.9):
    """Differential evolution under torch.compile over vmap; EvoX has no single-objective GA."""
    from evox.algorithms import DE
    from evox.core import Problem, compile, use_state, vmap
    from evox.workflows import StdWorkflow

    torch, cost, low, high = _torch_parts(case, device)

    class Objective(Problem):
        def evaluate(self, x):
            return cost(x)

    de = DE(POP, low, high, differential_weight=weight, cross_probability=crossover, device=device)
    workflow = StdWorkflow(de, Objective(), device=device)
    step = compile(vmap(use_state(workflow.step), randomness="different"))
    parameters, buffers = torch.func.stack_module_state([workflow] * runs)

    @torch.no_grad()
    def search(generations):
        torch.manual_seed(0)
        x = low + (high - low) * torch.rand(runs, POP, len(low), device=device)
        state = parameters | buffers | {"algorithm.pop": x, "algorithm.fit": cost(x)}
        for _ in range(generations):
            state = step(state)
        return state["algorithm.fit"].amin(1).cpu().numpy()

    return search, POP


def evotorch(case, runs, device, final_std=1e-3, tournament=4):
    """A GA of its batched functional operators; the mutation decays from a tenth of the range."""
    from evotorch.operators import functional as ops

    torch, cost, low, high = _torch_parts(case, device)

    @torch.inference_mode()
    def search(generations):
        torch.manual_seed(0)
        x = low + (high - low) * torch.rand(runs, POP, len(low), device=device)
        y = cost(x)
        for std in np.geomspace(0.1, final_std, generations):
            new = ops.two_point_cross_over(x, y, tournament_size=tournament, objective_sense="min")
            new = (new + torch.randn_like(new) * (std * (high - low))).clamp(low, high)
            x, y = ops.take_best(*ops.combine((x, y), (new, cost(new))), POP, objective_sense="min")
        return y.amin(1).cpu().numpy()

    return search, POP


def pymoo(case, runs, device):
    """Its default GA, looped over the runs, without the costly search for duplicates."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    cost = case.build(np, np.asarray)

    class Objective(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = cost(x)

    problem = Objective(n_var=len(case.low), n_obj=1, xl=case.low, xu=case.high)

    def search(generations):
        ga, stop = GA(POP, eliminate_duplicates=False), ("n_gen", generations + 1)
        return np.array([minimize(problem, ga, stop, seed=run).F[0] for run in range(runs)])

    return search, POP


def scipy(case, runs, device, crossover=0.7):
    """Vectorised differential evolution, looped over the runs."""
    from scipy.optimize import differential_evolution

    cost = case.build(np, np.asarray)

    def one_run(generations, rng):
        return differential_evolution(
            lambda x: cost(x.T),
            list(zip(case.low, case.high, strict=True)),
            init=rng.uniform(case.low, case.high, (POP, len(case.low))),
            maxiter=generations,
            recombination=crossover,
            tol=0,
            atol=-1,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        ).fun

    def search(generations):
        return np.array([one_run(generations, np.random.default_rng(run)) for run in range(runs)])

    return search, POP


CONTENDERS = {
    "eager": rcga,
    "compiled": partial(rcga, compile=True),
    "evosax": evosax,
    "EvoX": evox,
    "EvoTorch": evotorch,
    "SciPy": scipy,
    "pymoo": pymoo,
}
LOOPED = ("SciPy", "pymoo")  # on the CPU, whatever the device
