name: desk
nodes:
  desk:
    use: llm
    with:
      provider: openai
      model: scripted
      base_url: "{{ input.url }}/v1"
      prompt: "{{ input.order }} {{ run.id }}"
      memory: "{{ input.caller }}"
      tools:
        - {use: reserve, with: &own {url: "{{ input.url }}", order: "{{ input.order }}"}}
        - {use: refund, with: *own}
  close:
    use: http
    after: desk
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output: {desk: "{{ nodes.desk }}", close: "{{ nodes.close }}"}
