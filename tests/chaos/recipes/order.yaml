name: order
nodes:
  reserve:
    use: http
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}

  size: {use: condition, after: reserve, with: {expr: input.amount > 50}}
  large: {use: http, after: size.true, with: *work}
  small: {use: http, after: size.false, with: *work}
  rest: {use: delay, after: [large, small], with: {for: "{{ input.rest }}"}}
  rested: {use: http, after: rest, with: *work}

  pack:
    use: foreach
    after: reserve
    with: {items: "{{ range(input.size) | list }}", concurrency: 2}
    nodes:
      box: {use: http, with: *work}
  bill: {use: call, after: pack, with: {recipe: invoice, input: "{{ input }}"}}

  hurry: {use: condition, after: reserve, with: {expr: input.hurried}}
  ship:
    use: http
    after: hurry.false
    with: &task {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
  rush: {use: http, after: hurry.true, with: *task, pending: {timeout: 2s}}
  give_up: {use: http, after: rush.error, with: *work}

  close: {use: http, after: [rested, bill, ship, rush, give_up], with: *work}
output:
  reserve: "{{ nodes.reserve }}"
  sized: "{{ nodes.rest }}"
  boxes: "{{ nodes.pack }}"
  pay: "{{ nodes.bill }}"
  shipped: "{{ nodes.ship | default(nodes.rush) | default(nodes.give_up) }}"
  close: "{{ nodes.close }}"
triggers:
  reserved:
    on: node-completed
    node: reserve
    run: audit
    input: {url: "{{ input.url }}", order: "{{ input.order }}", about: "{{ event.nodeId }}"}
    wait: true
  boxed:
    on: node-completed
    node: pack.box
    run: audit
    input: {url: "{{ input.url }}", order: "{{ input.order }}", about: "{{ event.nodeId }}"}
