def at_once(env):
    return lambda obs: env.action_space.high
