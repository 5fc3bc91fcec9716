use std::any::{Any, TypeId};
use std::collections::BTreeMap;

/// An application's own values, one of each type, attached to a request or a listener.
///
/// ```
/// struct JobId(u32);
///
/// let mut data = gass_actix::transfer::UserData::default();
/// data.insert(JobId(7));
/// assert_eq!(data.get::<JobId>().map(|job| job.0), Some(7));
/// ```
#[derive(Debug, Default)]
pub struct UserData(BTreeMap<TypeId, Box<dyn Any + Send + Sync>>);

impl UserData {
    /// Attaches a value, and returns the one of that type that it replaces.
    pub fn insert<T: Any + Send + Sync>(&mut self, value: T) -> Option<T> {
        let replaced = self.remove();
        self.0.insert(TypeId::of::<T>(), Box::new(value));
        replaced
    }

    /// The value of this type.
    pub fn get<T: Any>(&self) -> Option<&T> {
        self.0.get(&TypeId::of::<T>())?.downcast_ref()
    }

    /// The value of this type, to change.
    pub fn get_mut<T: Any>(&mut self) -> Option<&mut T> {
        self.0.get_mut(&TypeId::of::<T>())?.downcast_mut()
    }

    /// Takes the value of this type away.
    pub fn remove<T: Any>(&mut self) -> Option<T> {
        self.0.remove(&TypeId::of::<T>())?.downcast().ok().map(|value| *value)
    }
}
