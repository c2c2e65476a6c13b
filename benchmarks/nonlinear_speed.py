"""Time to compile a model, and to tune by emulation: the bundled reactor, and a stiff model of 20 states."""

import os
import tempfile
import time

import numpy as np


def reactor_train(tanks=10):
    """Reactors in series, each with a concentration and a temperature. Their times span a ratio of 1e5."""
    definitions, derivatives, guess = {}, {}, {"Tj": 494.0}
    for index, flow in enumerate(np.geomspace(1, 1e5, tanks)):
        ca, t = f"CA{index}", f"T{index}"
        ca_in, t_in = (f"CA{index - 1}", f"T{index - 1}") if index else ("1", "400")
        definitions[f"r{index}"] = f"4.71e8*exp(-8000/{t})*{ca}"
        derivatives[ca] = f"{flow}*({ca_in} - {ca}) - r{index}"
        derivatives[t] = f"{flow}*({t_in} - {t}) - 200*r{index} + Tj - {t}"
        guess |= {ca: 0.5, t: 400.0}
    return {"derivatives": derivatives, "definitions": definitions, "operating_point": guess, "output": t}


def timed(label, job):
    start = time.perf_counter()
    result = job()
    print(f"{label:45}{time.perf_counter() - start:7.2f} s  {getattr(result, 'recommended', '')}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        import loopwright as lw

        lw.tune("1/(s+1)^2", method="emulation", type="pi")
        reactor = lw.load_model("mhaskar-reactor")
        train = lw.NonlinearModel(**reactor_train(), input="Tj", hold="Tj", time_unit="min")
        for name, model in (("reactor", reactor), ("20 states", train)):
            timed(f"{name}: steady state, compiling, first run", lambda model=model: lw.simulate(model, "kc=1,ti=1"))
            timed(f"{name}: emulation", lambda model=model: lw.tune(model, method="emulation", tau_cl=0.25))
            timed(f"{name}: every method", lambda model=model: lw.tune(model))
