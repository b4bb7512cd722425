// Gives out space on the screen, first come first served, so that no two symbols overlap.

export class Room {
  constructor(size) {
    this.size = size;
    this.taken = [];
  }

  /** The first of `spots` where a box of this size is free, which is then taken. */
  claim(spots, width, height) {
    const free = ({ x, y }) =>
      this.taken.every(
        (box) =>
          2 * Math.abs(box.x - x) >= box.width + width ||
          2 * Math.abs(box.y - y) >= box.height + height,
      );
    const inside = ({ x, y }) =>
      2 * Math.min(x, this.size.x - x) >= width && 2 * Math.min(y, this.size.y - y) >= height;
    const spot = spots.find((each) => inside(each) && free(each));
    if (spot) this.taken.push({ x: spot.x, y: spot.y, width, height });
    return spot;
  }
}

/** Spots on circles of these radii, beginning in the direction of `angle`. */
export function around({ x, y }, radii, angle = -Math.PI / 2) {
  const turns = [0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6].map((k) => angle + (k * Math.PI) / 6);
  return radii.flatMap((r) =>
    turns.map((to) => L.point(x + r * Math.cos(to), y + r * Math.sin(to))),
  );
}

/** The spot that is `distance` pixels from `start` towards `end`. */
export const towards = (start, end, distance) =>
  start.add(end.subtract(start).multiplyBy(distance / (start.distanceTo(end) || 1)));
