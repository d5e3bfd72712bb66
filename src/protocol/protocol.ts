/**
 * The one number in every order and report. The operator drives only sidecars of its own protocol, and upgrades the
 * others in place. Raise it with any change that a running sidecar would misread: in orders, reports, copies or specs.
 */
export const PROTOCOL = 2;
