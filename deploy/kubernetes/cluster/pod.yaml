# What the pods of the scheduler and the workers have in common.
- {op: add, path: /spec/worker/spec/automountServiceAccountToken, value: false}
- op: add
  path: /spec/worker/spec/containers/0/securityContext
  value:
    runAsNonRoot: true
    allowPrivilegeEscalation: false
    capabilities: {drop: [ALL]}
    seccompProfile: {type: RuntimeDefault}
- {op: add, path: /spec/scheduler/spec/automountServiceAccountToken, value: false}
- {op: copy, from: /spec/worker/spec/containers/0/securityContext, path: /spec/scheduler/spec/containers/0/securityContext}
