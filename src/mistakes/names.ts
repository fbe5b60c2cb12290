const words = (text: string): string[] => text.trim().split(/\s+/);

export const DIRECTIVES = words(`
  text html if else each key class style value checked open scope with confirm optimistic use transition
  ref mount fx intersect hidden portal change resize`);

/** sprae's, and ours. What follows a dash is the modifier's argument. */
export const MODIFIERS = words(`
  debounce throttle delay tick raf once window document root body parent self away outside prevent stop passive
  capture ctrl shift alt meta cmd arrow enter esc escape tab space delete backspace digit letter char character
  typed reset modal`);

/** Misspellings of these are named. Any other name may be a custom event that bubbles. */
export const COMMON_EVENTS = words(`
  click dblclick submit input change keydown keyup keypress focus blur focusin focusout cancel toggle scroll
  mouseenter mouseleave mouseover mouseout mousedown mouseup mousemove pointerdown pointerup pointermove
  dragstart dragover dragend contextmenu`);

/** Misspellings of these are named, like those of directives. */
export const COMMON_ATTRIBUTES = words(`
  href disabled required readonly selected placeholder title name multiple tabindex autofocus`);

/** The attributes of HTML, SVG and MathML that look like a misspelling of a name above. */
export const LOOK_ALIKES = words('id is in rel ref refx refy rev fr fy hreflang scoped slope values width');

const EACH = 'Write :each="item in list".';
const BIND = 'Write a colon and the attribute, as in :href="url".';
const TEXT = 'Write :text.';
const HTML = 'Write :html.';
const ELSE_IF = 'Write :else :if="…".';

/** What other template languages call our directives, with what to write here. */
export const FOREIGN_DIRECTIVES = new Map(
  Object.entries({
    for: EACH,
    foreach: EACH,
    repeat: EACH,
    model: "Write :value, and send the edit with :sendinput or the form's :sendsubmit.",
    show: 'Write :if, or :hidden with the opposite condition.',
    unless: 'Write :if with the opposite condition.',
    bind: BIND,
    'else-if': ELSE_IF,
    elseif: ELSE_IF,
    elif: ELSE_IF,
    init: 'Write :mount.',
    effect: 'Write :fx.',
    teleport: 'Write :portal.',
    classname: 'Write :class.',
    textcontent: TEXT,
    innertext: TEXT,
    innerhtml: HTML,
  }),
);
