// Fetches the page again and again, and changes only what differs, so the reader keeps their place.
"use strict";

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  // The line breaks between elements would be paired at random, and move the elements around them.
  const counts = (node) => !/^\n+$/.test(node.nodeValue);
  const spare = [...old.childNodes].filter(counts);
  const pairs = [...fresh.childNodes].filter(counts).map((child) => {
    const at = spare.findIndex((node) => keyOf(node) === keyOf(child));
    return [at < 0 ? null : spare.splice(at, 1)[0], child];
  });
  spare.forEach((node) => node.remove());
  let next = old.firstChild;
  for (const [kept, child] of pairs) {
    while (next && !counts(next)) next = next.nextSibling;
    if (kept && kept === next) next = next.nextSibling;
    else old.insertBefore(kept ?? child, next);
    if (kept) patch(kept, child);
  }
}

function show(text) {
  const fresh = new DOMParser().parseFromString(text, "text/html");
  const isLive = (page) => page.querySelector("main[data-key=live]") !== null;
  patch(document.head, fresh.head);
  if (!isLive(document) || !isLive(fresh)) {
    const turned = isLive(document) !== isLive(fresh);
    if (!document.body.isEqualNode(fresh.body)) document.body.replaceWith(fresh.body);
    if (turned) scrollTo(0, 0);
    return;
  }
  // A row that changes its rank is moved, which drops a selection in it.
  const selection = getSelection();
  const ends = ["anchorNode", "anchorOffset", "focusNode", "focusOffset"].map((n) => selection[n]);
  const selected = selection.toString();
  patch(document.body, fresh.body);
  const holds = (node, at) => node.isConnected && at <= (node.length ?? node.childNodes.length);
  if (selected !== selection.toString() && holds(ends[0], ends[1]) && holds(ends[2], ends[3])) {
    selection.setBaseAndExtent(...ends);
  }
}

const lost = document.createElement("p");
lost.id = "lost";
lost.setAttribute("role", "alert");
lost.style.cssText =
  "position: sticky; top: 0; z-index: 1; margin: 0; padding: 10px 16px; text-align: center;" +
  "background: #96231a; color: #fff";

function showLost(since) {
  if (lost.isConnected) return;
  lost.textContent =
    `Not updated since ${since.toLocaleTimeString()}: "orchestrator watch" does not answer. ` +
    "That does not affect the run. This page keeps trying.";
  document.body.prepend(lost);
  const state = document.getElementById("state");
  if (!state) return;
  document.title = state.textContent = "Not connected";
  document.querySelector("main").className = "lost";
  document.getElementById("age")?.replaceChildren();
}

async function follow() {
  let [tag, heard] = ["", new Date()];
  for (;;) {
    await new Promise((wake) => setTimeout(wake, document.hidden ? 2000 : 500));
    try {
      const options = { headers: { "If-None-Match": tag }, signal: AbortSignal.timeout(8000) };
      const answer = await fetch(location.pathname, options);
      if (answer.status !== 304) {
        if (!answer.ok) throw new Error(answer.statusText);
        const text = await answer.text();
        lost.remove();
        show(text);
        tag = answer.headers.get("ETag");
      }
      heard = new Date();
    } catch {
      tag = "";
      showLost(heard);
    }
  }
}

follow();
