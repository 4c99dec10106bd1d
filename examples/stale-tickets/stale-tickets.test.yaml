connectors: {helpdesk: helpdesk.openapi.yaml}
cases:
  - name: each stale ticket is closed with a note
    input: {days: 14}
    mocks:
      stale: {output: [{id: 17}, {id: 18}]}
      each.close: {output: {status: closed}}
    expect:
      output: {closed: [17, 18]}
      calls:
        stale: [{status: [waiting], idle_days: 14}]
        each.close:
          - {id: 17, body: {status: closed, note: Closed after 14 days without an answer.}}
          - {id: 18}

  - name: an expired connection stops the run before any ticket is touched
    mocks:
      stale: {error: {code: connection_expired, message: The grant was revoked.}}
    expect:
      status: failed
      error: {node: stale, code: connection_expired}
