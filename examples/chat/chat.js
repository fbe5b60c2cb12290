const nameForm = document.querySelector('#name');
const chat = document.querySelector('#chat');
const room = document.importNode(document.querySelector('#room').content.firstElementChild, true);

nameForm.addEventListener('submit', (event) => {
  event.preventDefault();
  room.setAttribute('params', JSON.stringify({ name: nameForm.nickname.value }));
  chat.append(room);
  chat.hidden = false;
  nameForm.remove();
});

const tabs = [...chat.querySelectorAll('nav button')];
for (const tab of tabs) {
  tab.addEventListener('click', () => {
    // A new topic is a new join.
    room.setAttribute('topic', `chat:${tab.value}`);
    for (const other of tabs) other.setAttribute('aria-pressed', other === tab);
  });
}
