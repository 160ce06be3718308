/* global document, EventSource, location */
const board = document.getElementById('board');
const live = document.getElementById('live');
const notes = () => document.getElementById('notes');
const changes = new EventSource(board.dataset.changes);
let latest = 0;

changes.onopen = () => (live.hidden = false);
changes.onerror = () => (live.hidden = true);
changes.onmessage = async ({ data: version }) => {
  if (version === notes().dataset.version) return;
  const turn = ++latest;
  const response = await fetch(board.dataset.notes);
  if (response.status === 401) location.reload();
  const html = await response.text();
  // The server has escaped it. An answer that was overtaken by a later one is dropped.
  if (response.ok && turn === latest) notes().outerHTML = html;
};
