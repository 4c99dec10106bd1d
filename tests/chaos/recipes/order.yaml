name: order
nodes:
  reserve: {use: http, with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: reserve}}}

  size: {use: condition, after: reserve, with: {expr: input.amount > 50}}
  large: {use: http, after: size.true, with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: large}}}
  small: {use: http, after: size.false, with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: small}}}
  rest: {use: delay, after: [large, small], with: {for: "{{ input.rest }}"}}
  rested: {use: http, after: rest, with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: rested}}}

  pack:
    use: foreach
    after: reserve
    with: {items: "{{ range(input.boxes) | list }}", concurrency: 2}
    nodes:
      box: {use: http, with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: "pack[{{ item }}].box"}}}
  bill: {use: call, after: pack, with: {recipe: invoice, input: "{{ input }}"}}

  hurry: {use: condition, after: reserve, with: {expr: input.hurried}}
  ship:
    use: http
    after: hurry.false
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", step: ship}, callback: true}
  rush:
    use: http
    after: hurry.true
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", step: rush}, callback: true}
    pending: {timeout: 2s}
  give_up: {use: http, after: rush.error, with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: give_up}}}

  close:
    use: http
    after: [rested, bill, ship, rush, give_up]
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", step: close}}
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
