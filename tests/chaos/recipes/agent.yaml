name: agent
nodes:
  work:
    use: agent
    with:
      backend: python
      policy: {sandbox: danger-full-access, network: true}
      prompt: |
        import json, pathlib, urllib.request
        call = dict(order="{{ input.order }}", run="{{ run.id }}", step="turn")
        receipt = json.load(urllib.request.urlopen("{{ input.url }}/work", json.dumps(call).encode()))["receipt"]
        pathlib.Path("receipt.txt").write_text(receipt)
        print(receipt)
  close:
    use: http
    after: work
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output: {work: "{{ nodes.work }}", close: "{{ nodes.close }}"}
