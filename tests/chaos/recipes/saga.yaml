name: saga
nodes:
  flight:
    use: http
    with: &work
      url: "{{ input.url }}/work"
      json: &call {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}", attempt: "{{ run.attempt }}"}
    retry: {if: "error.details.status == 409 or error.details is not defined"}
    undo: &undo
      use: http
      with: {url: "{{ input.url }}/work", json: &about {<<: *call, about: "{{ data.receipt }}"}}
  # Its undo fails. It has no ancestor, so a retry keeps it.
  deposit: {use: http, with: *work, undo: *undo}
  lounge: {use: http, after: flight, with: *work, catch: {closed: "error.details.status == 404"}, undo: *undo}
  stay:
    use: group
    after: [lounge.closed, deposit]
    join: all
    nodes:
      hotel:
        use: http
        with: *work
        undo: {use: http, with: {url: "{{ input.url }}/task", json: *about, callback: true}}
      rooms:
        use: foreach
        after: hotel
        with: {items: [0, 1], concurrency: 2}
        nodes:
          room: {use: http, with: *work, undo: *undo}
      doubt: {use: wait, after: rooms, if: "input.ends[run.attempt - 1] == 'canceled'", with: {event: never}}
      pay: {use: http, after: [rooms, doubt], with: *work, undo: *undo}
finally:
  report: {use: http, with: {url: "{{ input.url }}/work", json: {<<: *call, about: "{{ run.status }}"}}}
output: {flight: "{{ nodes.flight }}", deposit: "{{ nodes.deposit }}"}
